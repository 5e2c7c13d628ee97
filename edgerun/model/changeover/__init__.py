"""The changeover from one period's plan to the next one's: what runs, the steps, and the one judge of them."""

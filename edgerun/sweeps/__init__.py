"""Many runs into a folder, and the statistics over them."""

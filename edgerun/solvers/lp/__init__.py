"""Linear and integer programs, behind one interface for CBC and HiGHS."""

"""Reading a model by what it means: definitions, linear forms, and what a structure leaves."""

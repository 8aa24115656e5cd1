"""The application of Toriz (2016): its tables, and the result that holds them."""

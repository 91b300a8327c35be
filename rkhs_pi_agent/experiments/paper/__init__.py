"""The experiments of Rawlik, Toussaint and Vijayakumar, on this project's versions of their tasks."""

"""The window, the recursive EM, architecture selection and online adaptation."""

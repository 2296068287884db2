"""Solving a `SharedProblem`: by Algorithm 2 from several starts, and over finite states."""

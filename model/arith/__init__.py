"""The fixed-point language: values, their graph, its evaluators, CORDIC and logarithms. No physics here."""

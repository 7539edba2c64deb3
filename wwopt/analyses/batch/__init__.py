"""Studies made of many independent solutions, and the workers that share them."""

"""Explains a study's answer: reads its results, has models fitted in the background, and keeps them."""

"""Okabe and Ito's colours, which stay apart under every common colour blindness."""

ORANGE, SKY, GREEN, YELLOW = "#e69f00", "#56b4e9", "#009e73", "#f0e442"
BLUE, VERMILION, PURPLE = "#0072b2", "#d55e00", "#cc79a7"


#: For eight channels, or eight electrodes, on white.
SERIES = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, "black", "#999999")

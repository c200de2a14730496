image: keep_out.png
mode: trinary
resolution: 0.05
origin: [-6.5, -4.5, 0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196

int64 ticks

"""One reader for each format of log. `cmz init` lists its channels, and `cmz learn` picks some."""

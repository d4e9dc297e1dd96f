"""ffmpeg as decoder and encoder, and a file's header and index through PyAV."""

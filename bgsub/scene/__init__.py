"""The split into L and S on video: light, camera, time and masks. It sees arrays, never files."""

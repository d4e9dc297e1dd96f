"""The one list of outputs. Classes are named, not imported, so that `--help` loads no OpenCV."""

OUTPUT_CLASSES = {  # the word for --outputs, and its class under `bgsub.outputs`
    "mask": "videos.Mask",
    "background": "videos.Background",
    "plate": "pictures.Plate",
    "mask-frames": "pictures.MaskFrames",
    "foreground": "videos.Foreground",
    "cutout": "videos.CutoutVideo",
    "preview": "videos.Preview",
    "events": "tables.Tables",
    "clips": "clips.Clips",
    "report": "pages.report.Report",
    "digest": "clips.Digest",
    "mask-video": "videos.PlayableMask",
    "panorama": "pictures.Panorama",
    "synopsis": "synopsis.synopsis.Synopsis",
    "sparse": "videos.Sparse",
}
OUTPUT_NAMES = tuple(OUTPUT_CLASSES)

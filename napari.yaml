name: napari-decolor
display_name: DECOLOR
categories: [Segmentation, Annotation, Transformations, IO]
contributions:
  commands:
    - id: napari-decolor.dock
      title: Find moving objects
      python_name: napari_decolor.widgets.dock:DecolorDock
    - id: napari-decolor.segment
      title: Segment
      python_name: napari_decolor.widgets.functions:segment
    - id: napari-decolor.align
      title: Align
      python_name: napari_decolor.widgets.functions:align
    - id: napari-decolor.read
      title: Open a stack, a mask or a project
      python_name: napari_decolor.plugin.reader:get_reader
    - id: napari-decolor.write_labels
      title: Export labels
      python_name: napari_decolor.plugin.writer:write_labels
    - id: napari-decolor.write_image
      title: Export an image stack
      python_name: napari_decolor.plugin.writer:write_image
    - id: napari-decolor.street
      title: Open the street sample
      python_name: napari_decolor.plugin.samples:street
    - id: napari-decolor.pan
      title: Open the pan sample
      python_name: napari_decolor.plugin.samples:pan
    - id: napari-decolor.cells
      title: Open the cells sample
      python_name: napari_decolor.plugin.samples:cells

  widgets:
    - {command: napari-decolor.dock, display_name: DECOLOR}
    - {command: napari-decolor.segment, display_name: Segment}
    - {command: napari-decolor.align, display_name: Align}

  sample_data:
    - {key: street, command: napari-decolor.street, display_name: Street in changing light (synthetic)}
    - {key: pan, command: napari-decolor.pan, display_name: Hand-held pan (synthetic)}
    - {key: cells, command: napari-decolor.cells, display_name: Dividing cells (synthetic)}

  # A claim brings up napari's choice of reader, so single pictures such as PNG are not claimed.
  readers:
    - command: napari-decolor.read
      accepts_directories: true
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.tf2", "*.tf8", "*.lsm", "*.stk",
        "*.mp4", "*.m4v", "*.mov", "*.avi", "*.mkv", "*.webm", "*.ts", "*.mts", "*.m2ts", "*.gif",
        "*.mpg", "*.mpeg", "*.wmv", "*.asf", "*.flv", "*.ogv", "*.3gp", "*.mxf", "*.h264", "*.h265",
        "*.nd2", "*.czi", "*.lif", "*.zarr", "project.json",
      ]

  # Each ending is one that napari's own writers do not use.
  writers:
    - command: napari-decolor.write_labels
      display_name: OME-TIFF
      layer_types: [labels]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-decolor.write_labels
      display_name: ImageJ TIFF
      layer_types: [labels]
      filename_extensions: [.imagej.tif]
    - command: napari-decolor.write_labels
      display_name: OME-Zarr
      layer_types: [labels]
      filename_extensions: [.ome.zarr]
    - command: napari-decolor.write_labels
      display_name: OME-Zarr with the image
      layer_types: [labels]
      filename_extensions: [.dataset.zarr]
    - command: napari-decolor.write_labels
      display_name: PNG folder
      layer_types: [labels]
      filename_extensions: [.pngs]
    - command: napari-decolor.write_labels
      display_name: Cell Tracking Challenge folder
      layer_types: [labels]
      filename_extensions: [.ctc]
    - command: napari-decolor.write_labels
      display_name: GEFF
      layer_types: [labels]
      filename_extensions: [.geff]
    - command: napari-decolor.write_labels
      display_name: ImageJ ROIs
      layer_types: [labels]
      filename_extensions: [.rois.zip]
    - command: napari-decolor.write_labels
      display_name: COCO
      layer_types: [labels]
      filename_extensions: [.coco.json]
    - command: napari-decolor.write_labels
      display_name: COCO folder with images
      layer_types: [labels]
      filename_extensions: [.coco]
    - command: napari-decolor.write_labels
      display_name: MOTChallenge
      layer_types: [labels]
      filename_extensions: [.mot.txt]
    - command: napari-decolor.write_labels
      display_name: MOTChallenge ground truth folder
      layer_types: [labels]
      filename_extensions: [.mot]
    - command: napari-decolor.write_labels
      display_name: YOLO folder
      layer_types: [labels]
      filename_extensions: [.yolo]
    - command: napari-decolor.write_labels
      display_name: measurements
      layer_types: [labels]
      filename_extensions: [.objects.csv]
    - command: napari-decolor.write_labels
      display_name: measurements of tracks
      layer_types: [labels]
      filename_extensions: [.tracks.csv]
    - command: napari-decolor.write_labels
      display_name: video with outlines
      layer_types: [labels]
      filename_extensions: [.outlines.mp4]
    - command: napari-decolor.write_labels
      display_name: report
      layer_types: [labels]
      filename_extensions: [.report.html]
    - command: napari-decolor.write_image
      display_name: OME-TIFF
      layer_types: [image]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-decolor.write_image
      display_name: ImageJ TIFF
      layer_types: [image]
      filename_extensions: [.imagej.tif]
    - command: napari-decolor.write_image
      display_name: OME-Zarr
      layer_types: [image]
      filename_extensions: [.ome.zarr]

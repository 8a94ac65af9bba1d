site_name: rmpi-pipeline
site_description: Reconstruction for compressive sensing hardware, and seismic interpolation
strict: true
use_directory_urls: false  # so that the pages also open from the disk, where only search is missing
exclude_docs: hooks/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site fetches nothing from other hosts
  icon:
    logo: material/sine-wave
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs, search.highlight]

extra_css: [style.css]

markdown_extensions:
  - def_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the same anchors as on GitHub

plugins:
  - search:
      separator: '[\s\-_,:=\[\]()"`/]+|\.(?!\d)'  # so that "phase" finds chip_phase
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: null
            extensions: [docs/hooks/docstrings.py]
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

hooks: [docs/hooks/readme.py, docs/hooks/notebooks.py, docs/hooks/commands.py, docs/hooks/api.py]

nav:
  - Start:
      - index.md
      - install.md
      - glossary.md
  - Guides:
      - RF bench: guides/rf-bench.md
      - Single-pixel camera: guides/camera.md
      - Spectrometer: guides/spectrometer.md
      - Seismic data: guides/seismic.md
      - Only the solver: guides/solve.md
      - Notebooks:
          - notebooks/radar.md
          - notebooks/calibration.md
          - notebooks/camera.md
          - notebooks/spectrometer.md
          - notebooks/seismic.md
          - notebooks/solvers.md
  - Reference:
      - commands.md
      - Describing hardware: [devices.md, simulation.md, calibration.md, cameras.md, spectrometers.md]
      - Reconstructing: [captures.md, reconstruction.md, stream-solvers.md, live.md, scaling.md]
      - Using a result: [viewing.md, pulses.md, stores.md, formats.md]
      - Seismic data: [seismic.md, regularisation.md, seismic-files.md]
  - Python:
      - api.md
      - The solve function: solvers.md
      - operators.md
      - extending.md
      - API reference:
          - api/rmpi_pipeline.md
          - api/rmpi_pipeline.operators.md
          - api/rmpi_pipeline.dictionaries.md
          - api/returned.md
  - How it works: [method.md, estimate.md, bench.md, seismic-method.md]
  - Benchmarks: [benchmarks.md, performance.md, accuracy.md, seismic-measurements.md, reproduction.md]
  - Contributing: [contributing.md, design.md]

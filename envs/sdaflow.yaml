# What the rules' scripts need. The package itself is imported from beside the workflow.
channels:
  - conda-forge
dependencies:
  - python >=3.11
  - anndata >=0.12.2
  - charset-normalizer >=3.3
  - h5py >=3.11
  - jinja2 >=3.1
  - jsonschema >=4.21
  - numba >=0.61
  - numpy >=2.0
  - pandas >=2.2
  - psutil >=5.9
  - pyarrow >=17
  - pyreadstat >=1.2.8
  - python-calamine >=0.5.3
  - pyyaml >=6.0
  - rdata >=1.0
  - reportlab >=4.2
  - scikit-learn >=1.8
  - scipy >=1.13
  - threadpoolctl >=3.5
  - pip
  - pip:
      - BTM>=1.1.5

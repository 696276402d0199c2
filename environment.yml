# In a clone: conda env create -f environment.yml
name: hermsim
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - bokeh>=3.1
  - click>=8.2
  - cloudpickle>=3
  - cryptography>=42
  - dask-core>=2025.7
  - distributed>=2025.7
  - jinja2>=3.1
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - psutil>=5.9.4
  - pywavelets>=1.7
  - scikit-learn>=1.6
  - scipy>=1.14
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - xarray>=2026.1
  - zarr>=3.1.6
  - pip
  - pip:
      - -e .

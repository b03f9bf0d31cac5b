# For conda: conda env create -f environment.yml. `make` uses requirements.lock instead.
name: donorpool
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - cvxpy>=1.6
  - filelock>=3.13
  - ipykernel>=6.29
  - ipython>=8.20
  - joblib>=1.5
  - jupyter_client>=8.6
  - matplotlib>=3.9
  - mistune>=3
  - nbformat>=5.10
  - numba>=0.61
  - numpy>=2.0
  - pandas>=2.2.2
  - papermill>=2.6
  - pillow>=10
  - pooch>=1.8
  - pyarrow>=17
  - pyreadstat>=1.3.3
  - python-calamine>=0.5
  - pyyaml>=6
  - rdata>=1.0
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  - traitlets>=5.14
  - jupyter>=1.1
  - nbconvert>=7.16.5
  - pip
  - pip:
      - -e .

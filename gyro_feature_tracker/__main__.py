"""`python -m gyro_feature_tracker` is `gyro-track`."""

from .cli.main import main

if __name__ == "__main__":
    main()

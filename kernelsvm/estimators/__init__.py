"""The scikit-learn faces. Their public names are in `kernelsvm`."""

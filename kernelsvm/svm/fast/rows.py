from kernelsvm.svm.rows import Rows as RowCache  # noqa: F401

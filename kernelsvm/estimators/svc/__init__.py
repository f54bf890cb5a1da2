"""`kernelsvm.SVC`: the parameters and attributes of `sklearn.svm.SVC`, on the one fit path."""

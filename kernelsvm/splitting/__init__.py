"""Stochastic splitting methods for convex problems and monotone inclusions. See docs/splitting.md."""

from kernelsvm.splitting.blockwise import Blockwise
from kernelsvm.splitting.douglas_rachford import DouglasRachford, TwoOperatorDouglasRachford
from kernelsvm.splitting.fbf import FBF
from kernelsvm.splitting.fixed_point import FixedPoint
from kernelsvm.splitting.forward_backward import ForwardBackward
from kernelsvm.splitting.functions import (
    Box,
    ConvexFunction,
    EuclideanNorm,
    L1Norm,
    SeparableFunction,
    Simplex,
    SquaredNorm,
    Zero,
)
from kernelsvm.splitting.half_space import HalfSpaceIteration, ProximalPoint, half_space_step
from kernelsvm.splitting.linear import SymmetricMatrix
from kernelsvm.splitting.loop import Run
from kernelsvm.splitting.losses import Hinge, Logistic, SquaredHinge
from kernelsvm.splitting.method import SplittingMethod
from kernelsvm.splitting.operators import Conjugate, LipschitzOperator, Operator, OperatorSum, Resolvent
from kernelsvm.splitting.parameters import TheoremWarning
from kernelsvm.splitting.problem import Problem, Term
from kernelsvm.splitting.restarts import Restarted
from kernelsvm.splitting.saddle import Saddle, product_space_gradient
from kernelsvm.splitting.schedules import AllBlocks, Cyclic, Independent, Schedule, Uniform
from kernelsvm.splitting.solving import Result, solve
from kernelsvm.splitting.tseng import TwoOperatorFBF

__all__ = [
    "FBF",
    "AllBlocks",
    "Blockwise",
    "Box",
    "Conjugate",
    "ConvexFunction",
    "Cyclic",
    "DouglasRachford",
    "EuclideanNorm",
    "FixedPoint",
    "ForwardBackward",
    "HalfSpaceIteration",
    "Hinge",
    "Independent",
    "L1Norm",
    "LipschitzOperator",
    "Logistic",
    "Operator",
    "OperatorSum",
    "Problem",
    "ProximalPoint",
    "Resolvent",
    "Restarted",
    "Result",
    "Run",
    "Saddle",
    "Schedule",
    "SeparableFunction",
    "Simplex",
    "SplittingMethod",
    "SquaredHinge",
    "SquaredNorm",
    "SymmetricMatrix",
    "Term",
    "TheoremWarning",
    "TwoOperatorDouglasRachford",
    "TwoOperatorFBF",
    "Uniform",
    "Zero",
    "half_space_step",
    "product_space_gradient",
    "solve",
]

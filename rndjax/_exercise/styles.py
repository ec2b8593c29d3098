"""The exercise styles, by the name that `fit` takes."""

from rndjax._exercise.melick_thomas import MelickThomas
from rndjax._exercise.share import Share
from rndjax._exercise.tree import Tree
from rndjax._solver.exercise import EUROPEAN

STYLES = {style.name: style for style in (EUROPEAN, MelickThomas(), Tree(), Share())}

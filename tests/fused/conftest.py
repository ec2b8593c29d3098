from rndjax._runtime.fusing import _CAN_FUSE

collect_ignore_glob = [] if _CAN_FUSE else ["test_*.py"]

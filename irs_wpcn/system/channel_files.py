def load_channels(p): ...


LAYOUTS = ()

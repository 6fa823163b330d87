from conebin.cli.options import selection as selection

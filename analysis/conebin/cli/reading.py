from conebin.cli.options import reading as reading

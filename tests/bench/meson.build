# For the linters and for use by hand. The measurements compile their own copy.
executable(
  'mixed_load',
  files(
    'load/exchange.c',
    'load/main.c',
    'load/messages.c',
    'load/mix.c',
    'load/options.c',
    'load/wire.c',
  ),
  dependencies: dependency('libcrypto'),
  build_by_default: false,
)

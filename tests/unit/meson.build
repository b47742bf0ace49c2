cmocka = dependency('cmocka')

support = static_library(
  'unit-support',
  files('support.c'),
  dependencies: [lib_dep, cmocka],
)

foreach topic : ['text']
  program = executable(
    'test_' + topic,
    'test_' + topic + '.c',
    link_with: support,
    dependencies: [lib_dep, cmocka],
  )
  test(topic, program, suite: 'unit')
endforeach

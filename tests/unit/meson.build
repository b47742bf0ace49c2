cmocka = dependency('cmocka')

support = static_library(
  'unit-support',
  files('support.c', 'support_corpus.c', 'support_sip.c'),
  c_args: '-DSOURCE_ROOT="@0@"'.format(meson.project_source_root()),
  dependencies: [lib_dep, cmocka],
)
support_dep = declare_dependency(link_with: support, dependencies: cmocka)

lib_topics = [
  'auth_headers',
  'corpus',
  'digest',
  'digest_published',
  'fields',
  'frame',
  'message',
  'mutation',
  'nonce',
  'replay',
  'response',
  'text',
  'uri',
]

foreach topic : lib_topics
  program = executable(
    'test_' + topic,
    'test_' + topic + '.c',
    dependencies: [support_dep, lib_dep],
  )
  test(topic, program, suite: 'unit', env: {'UBSAN_OPTIONS': 'halt_on_error=1'})
endforeach

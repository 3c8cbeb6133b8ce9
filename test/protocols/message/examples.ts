// The address forms of RFC 5322 appendix A: each with its form, and its addresses.
export const APPENDIX_A = [
  ['John Doe <jdoe@machine.example>', 'strict', 'jdoe@machine.example'],
  ['"Joe Q. Public" <john.q.public@example.com>', 'strict', 'john.q.public@example.com'],
  [
    'Mary Smith <mary@x.test>, jdoe@example.org, Who? <one@y.test>',
    'strict',
    'mary@x.test',
    'jdoe@example.org',
    'one@y.test',
  ],
  [
    '<boss@nil.test>, "Giant; \\"Big\\" Box" <sysservices@example.net>',
    'strict',
    'boss@nil.test',
    'sysservices@example.net',
  ],
  ['Pete <pete@silly.example>', 'strict', 'pete@silly.example'],
  [
    'A Group:Ed Jones <c@a.test>,joe@where.test,John <jdoe@one.test>;',
    'strict',
    'c@a.test',
    'joe@where.test',
    'jdoe@one.test',
  ],
  ['Undisclosed recipients:;', 'strict'],
  ['"Mary Smith: Personal Account" <smith@home.example>', 'strict', 'smith@home.example'],
  ['Pete(A nice \\) chap) <pete(his account)@silly.test(his host)>', 'strict', 'pete@silly.test'],
  [
    "A Group(Some people)\r\n     :Chris Jones <c@(Chris's host.)public.example>,\r\n         joe@example.org,\r\n" +
      '  John <jdoe@one.test> (my dear friend); (the end of the group)',
    'strict',
    'c@public.example',
    'joe@example.org',
    'jdoe@one.test',
  ],
  ['(Empty list)(start)Hidden recipients  :(nobody(that I know))  ;', 'strict'],
  ['Joe Q. Public <john.q.public@example.com>', 'obsolete', 'john.q.public@example.com'],
  [
    'Mary Smith <@node.test:mary@example.net>, , jdoe@test  . example',
    'obsolete',
    'mary@example.net',
    'jdoe@test.example',
  ],
  ['John Doe <jdoe@machine(comment).  example>', 'obsolete', 'jdoe@machine.example'],
  ['Mary Smith\r\n  \r\n          <mary@example.net>', 'obsolete', 'mary@example.net'],
];

// DKIM2's fields, recipes and DNS records.
import assert from 'node:assert/strict';
import { BodyUndo } from '../../../src/protocols/dkim2/body.js';
import { parseChain, signedBytes } from '../../../src/protocols/dkim2/chain.js';
import { parseRecipe } from '../../../src/protocols/dkim2/recipe.js';
import { isStrict, parseKey } from '../../../src/protocols/dkim2/records.js';
import { Malformed } from '../../../src/protocols/dkim2/tags.js';
import { KEYS } from '../../../test/protocols/dkim2/signer.js';
import type { Targets } from '../target.js';

const RECIPE = '{"h":{"subject":[{"d":["x"]},{"c":[1,1]}]},"b":[{"c":[1,2]},{"u":["/w=="]},{"c":[4,4]}]}';
const BODY = Buffer.from('a\r\n\r\nb\r\nc\r\n');
const ALGORITHMS = ['ed25519-sha256', 'rsa-sha256', 'mldsa44'];
const declared = (error: Error): boolean => error instanceof Malformed;

export const targets: Targets = {
  'dkim2-fields': {
    samples: [
      [
        'message-instance: m=1; h=sha256:AAAA:AAAA',
        `message-instance: m=2; h=sha256:AAAA:AAAA,sha512:AA==:AA==|x:AAA=:AAA=; r=${btoa(RECIPE)};`,
        'dkim2-signature: i=1; m=1; t=1; d=a.test; nd=b.test; s=s:rsa-sha256:AAAA; n=x',
        `dkim2-signature: i=2; m=2; t=1; d=b.test; mf=${btoa('<>')}; rt=${btoa('<"a b"@c.test>')}; s=a:b:AAAA|c:d:AA==; f=exploded,x`,
      ].join('\n'),
    ],
    declared,
    run(bytes) {
      const lines = bytes.toString('latin1').split('\n');
      const chain = parseChain(
        lines.map((line) => [line.split(':')[0]!, line.slice(line.indexOf(':') + 1)] as const),
      );
      const signed = signedBytes(chain, chain.signatures.at(-1)!).toString('latin1');
      assert.match(signed, /^([!-~]+\r\n)+$/);
      assert.equal(
        signed.split('\n').length - 1,
        chain.instances.length + chain.signatures.length,
        'all is signed',
      );
      return true;
    },
  },
  'dkim2-recipe': {
    samples: [RECIPE, '{"b":null,"z":[{"a":"\\":"}]}'],
    declared,
    run(bytes) {
      const steps = parseRecipe(bytes).body ?? [];
      const [whole, split] = [[BODY], [...BODY].map((byte) => Buffer.of(byte))].map((chunks) => {
        const undo = new BodyUndo(steps);
        return Buffer.concat([...chunks.map((chunk) => undo.write(chunk)), undo.end()]);
      });
      assert.deepEqual(split, whole, 'chunks make no difference');
      assert.ok(whole!.length <= BODY.length + bytes.length, 'a recipe cannot multiply the body');
      return true;
    },
  },
  'dkim2-records': {
    samples: [`0${KEYS.ed}; f=strict`, `1${KEYS.rsa}`, `2${KEYS.pq}`],
    declared,
    run(bytes) {
      const records = bytes.toString('latin1', 1).split('\n');
      if (isStrict(records)) assert.match(records.join().replace(/\s/g, ''), /strict/);
      const verifies = parseKey(records, ALGORITHMS[(bytes[0] ?? 0) % 3]!);
      for (const length of [1, 64, 128, 2420]) assert.ok(!verifies(BODY, Buffer.alloc(length, 7)));
      return true;
    },
  },
};

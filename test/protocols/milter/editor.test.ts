import assert from 'node:assert/strict';
import fc from 'fast-check';
import type { MilterAction, MilterEditor, MilterResult } from '../../../src/protocols/milter/index.js';
import { converse, offer, u32 } from './mta.js';

const actions: MilterAction[] = [
  'addHeaders',
  'changeHeaders',
  'addRecipients',
  'deleteRecipients',
  'changeSender',
  'replaceBody',
  'quarantine',
];
const edit = (endOfMessage: (editor: MilterEditor) => MilterResult, offered = offer()) =>
  converse({ actions, session: () => ({ endOfMessage }), limits: { handlerMs: 20 } }, [offered, 'E']);

describe('milter editor', () => {
  const results: boolean[] = [];
  const everything = (editor: MilterEditor) => {
    results.splice(
      0,
      Infinity,
      editor.quarantine('why\n'),
      editor.replaceBody('x'.repeat(65536)),
      editor.insertHeader(0, 'A', '1'),
      editor.addHeader('B', '2\r\n\t3'),
      editor.changeHeader('C', 2, ''),
      editor.deleteHeader('D', 1),
      editor.addRecipient('a@b'),
      editor.deleteRecipient('<c@d>'),
      editor.changeSender('', ['RET=HDRS']),
    );
  };

  it('sends every kind of edit in one write', async () => {
    const { replies, writes } = await edit((editor) => void editor.addHeader('A', '1'));
    assert.deepEqual([replies, writes], [['hA\0 1\0', 'c'], 1]);
    assert.deepEqual((await edit(everything)).replies, [
      `i${u32(0)}A\0 1\0`,
      'hB\0 2\n\t3\0',
      `m${u32(2)}C\0 \0`,
      `m${u32(1)}D\0\0`,
      '+<a@b>\0',
      '-<c@d>\0',
      'e<>\0RET=HDRS\0',
      `b${'x'.repeat(65535)}`,
      'bx',
      'qwhy\0',
      'c',
    ]);
  });

  it('keeps to the offered actions, and appends at version 2', async () => {
    const { replies } = await edit(everything, offer(2, 0x41, 0x7f));
    assert.deepEqual(replies, ['hA\x001\0', 'hB\x002\n\t3\0', 'c']);
    assert.deepEqual(results, [false, false, true, true, false, false, false, false, false]);
  });

  it('drops all edits of a callback that fails or is late', async () => {
    const failed = await edit((editor) => {
      editor.deleteRecipient('a@b');
      editor.addHeader('bad name', '');
    });
    assert.deepEqual([failed.replies, failed.errors], [['c'], ['handler']]);
    let kept: MilterEditor | undefined;
    const late = await edit((editor) => new Promise(() => (kept = editor).deleteRecipient('a@b')));
    assert.deepEqual([late.replies, late.errors, kept!.addHeader('A', '1')], [['c'], ['deadline'], false]);
  });

  it('lets no value start another header or end the field', () =>
    fc.assert(
      fc.asyncProperty(
        fc.string({ unit: fc.constantFrom('a', ':', ' ', '\t', '\r', '\n', '\0') }),
        async (value) => {
          const { replies } = await edit((editor) => void editor.addHeader('A', value));
          assert.match(replies[0]!, /^hA\0[a: \t]+(\n[ \t]+[a:][a: \t]*)*\0$/);
        },
      ),
      { seed: 4, numRuns: 300 },
    ));
});

// A milter that is asked at the same steps as ours and adds a header, but decides and logs nothing.
import { MilterServer } from '../../dist/protocols/milter/index.js';

await new MilterServer({
  actions: ['addHeaders'],
  steps: {
    connect: 'reply',
    helo: 'no-reply',
    mail: 'no-reply',
    rcpt: 'reply',
    data: 'reply',
    header: 'no-reply',
  },
  session: () => ({ endOfMessage: (editor) => void editor.insertHeader(0, 'X-Idle', 'yes') }),
}).listen({ kind: 'tcp', host: '127.0.0.1', port: 8894 });
console.log('ready');

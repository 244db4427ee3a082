// A sink plugin that appends each event to a file. It needs Node 18 and no package:
//
//   plugins:
//     archive:
//       path: /usr/bin/node
//       args: [examples/nodeplugin/main.js]
//       settings: {file: events.jsonl}
//
// Copy the folder, and change this file. serve.js speaks the protocol.
const { open } = require('node:fs/promises');
const { serve } = require('./serve');

let file;
// Calls overlap, and a long line takes several writes, so they take turns.
let turn = Promise.resolve();

// A crash or a full disk can leave a line cut short, which must not spoil the next.
async function append(line) {
  const { size } = await file.stat();
  const torn = size > 0 && (await file.read(Buffer.alloc(1), 0, 1, size - 1)).buffer.toString() !== '\n';
  await file.appendFile(torn ? `\n${line}` : line);
}

serve({
  // What this throws stops the daemon from starting, and is shown to the operator.
  async start(settings) {
    if (!settings.file) throw new Error('the settings need a file');
    file = await open(settings.file, 'a+', 0o600);
  },

  // Return only once the event is safe. What this throws is retried, unless the
  // error has permanent: true; retryAfter, in seconds, lengthens the wait.
  async deliver({ event }) {
    const { payload, ...about } = event;
    // The payload goes in as text, since JSON.parse would round a large integer.
    const line = `${JSON.stringify(about).slice(0, -1)},"payload":${payload}}\n`;
    const written = turn.then(() => append(line));
    turn = written.catch(() => {});
    await written;
    await file.sync();
  },

  async stop() {
    await file.close();
  },
});

// Credits one account's XRP deposits to customers, by destination tag.
//
//   WEBHOOK_SECRET=whsec_… node receiver.js ACCOUNT NETWORK [PORT]
const fs = require('node:fs');
const http = require('node:http');
const { buffer } = require('node:stream/consumers');
const { Webhook } = require('standardwebhooks');

const [account, network, port = 9000] = process.argv.slice(2);
if (!process.env.WEBHOOK_SECRET || !network) {
  console.error('usage: WEBHOOK_SECRET=whsec_… node receiver.js ACCOUNT NETWORK [PORT]');
  process.exit(2);
}
const webhook = new Webhook(process.env.WEBHOOK_SECRET);

// The file stands in for a table with the event's id as its key.
const file = 'credits.json';
let credits = fs.existsSync(file) ? JSON.parse(fs.readFileSync(file)) : {};

function handle(event) {
  const { receiver, asset, amount, destination_tag: tag } = event.payload;
  if (event.event_type !== 'deposit.received' || event.network !== network || receiver !== account || asset !== 'XRP') {
    return `ignored ${event.event_id}`;
  }
  if (event.event_id in credits) return `already credited ${event.event_id}`;

  const next = { ...credits, [event.event_id]: { tag, amount } };
  fs.writeFileSync(`${file}.new`, JSON.stringify(next), { flush: true });
  fs.renameSync(`${file}.new`, file);
  credits = next;

  // An amount is a string of drops. Keep it out of floats.
  const balance = Object.values(credits).reduce((sum, c) => (c.tag === tag ? sum + BigInt(c.amount) : sum), 0n);
  return `credited ${amount} drops to ${tag === null ? 'no tag' : `tag ${tag}`}, balance ${balance}`;
}

const server = http.createServer(async (request, response) => {
  let event;
  try {
    if (!(request.headers['content-length'] <= 1 << 20)) throw new Error('the body is too long, or has no length');
    event = webhook.verify((await buffer(request)).toString(), request.headers); // the bytes as they came
  } catch (error) {
    console.log(`refused: ${error.message}`);
    return response.writeHead(401).end();
  }
  try {
    console.log(handle(event));
    response.end(); // also for a duplicate, or it would come again
  } catch (error) {
    console.error(error);
    response.writeHead(500).end(); // it will be retried
  }
});
server.listen(port, '127.0.0.1', () => console.log(`receiving on http://127.0.0.1:${server.address().port}`));

// Usage: SECRET=… node server.js FORMAT
// Prints its URL, and ends with its standard input. Answers "duplicate", or the
// data that it took.
const http = require('node:http');
const verify = require(`./${process.argv[2]}.js`);

const seen = new Set();
const server = http.createServer(async (request, response) => {
  const chunks = [];
  for await (const chunk of request) chunks.push(chunk);
  const isJSON = request.method === 'POST' && request.headers['content-type'] === 'application/json';
  const event = isJSON && verify(request.headers, Buffer.concat(chunks), process.env.SECRET);
  if (!event) return response.writeHead(401).end();
  response.end(seen.has(event.key) ? 'duplicate' : JSON.stringify(event.data));
  seen.add(event.key);
});
server.listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${server.address().port}/`));
process.stdin.on('end', () => process.exit()).resume();

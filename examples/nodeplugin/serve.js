// The plugin's end of the protocol in docs/plugins.md: the handshake, TLS, and
// gRPC over Node's own HTTP/2.
const http2 = require('node:http2');
const { buffer } = require('node:stream/consumers');
const { selfSigned } = require('./certificate');
const { decode, encode } = require('./protobuf');

const [OK, UNIMPLEMENTED, INTERNAL] = [0, 12, 13];
const SERVING = 1;

// The field numbers are those of sink.proto.
function readDelivery(request) {
  const event = request.message(4);
  const time = event.message(5);
  return {
    delivery_id: request.text(1),
    subscription_id: request.text(2),
    tenant: request.text(3),
    attempt: request.number(5),
    event: {
      event_id: event.text(1),
      event_type: event.text(2),
      ledger_index: event.number(3),
      network: event.text(4),
      timestamp: new Date(time.number(1) * 1e3 + time.number(2) / 1e6).toISOString(),
      payload: event.text(6),
    },
  };
}

// Each of the sink's responses has its Failure in field 1.
async function outcome(work) {
  try {
    await work();
    return {};
  } catch (error) {
    const retryAfter = { 1: Math.max(0, Math.ceil(error?.retryAfter) || 0) };
    return { 1: { 1: String(error?.message ?? error), 2: error?.permanent ? 1 : 0, 3: retryAfter } };
  }
}

async function answer(stream, method) {
  const respond = (headers, options) => stream.respond({ ':status': 200, 'content-type': 'application/grpc', ...headers }, options);
  stream.on('error', () => {}); // the host gave up on the call
  if (!method) return respond({ 'grpc-status': UNIMPLEMENTED }, { endStream: true });
  try {
    // A gRPC message is a zero byte, its length in four bytes, and its protobuf.
    const request = await buffer(stream.iterator({ destroyOnReturn: false }));
    if (request.readUInt32BE(1) !== request.length - 5) throw new Error('the request is cut short');
    const response = encode(await method(decode(request.subarray(5))));
    const prefix = Buffer.alloc(5);
    prefix.writeUInt32BE(response.length, 1);
    respond({}, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': OK }));
    stream.end(Buffer.concat([prefix, response]));
  } catch (error) {
    if (!stream.closed && !stream.destroyed) respond({ 'grpc-status': INTERNAL, 'grpc-message': encodeURIComponent(error.message) }, { endStream: true });
  }
}

exports.serve = function (sink) {
  if (process.env.XRNOTIFY_PLUGIN !== 'sink') {
    console.error('This is an XRNotify sink plugin, which its host starts.');
    process.exit(2);
  }
  const methods = new Map([
    ['/grpc.health.v1.Health/Check', () => ({ 1: SERVING })],
    ['/xrnotify.sink.v1.Sink/Start', (request) => outcome(() => sink.start?.(JSON.parse(request.text(1))))],
    ['/xrnotify.sink.v1.Sink/Deliver', (request) => outcome(() => sink.deliver(readDelivery(request)))],
    ['/xrnotify.sink.v1.Sink/Stop', () => outcome(() => sink.stop?.())],
  ]);

  const { key, certificate } = selfSigned('localhost');
  const server = http2.createSecureServer({
    key,
    cert: certificate.toString(),
    // Only the host has the key of this certificate.
    ca: process.env.PLUGIN_CLIENT_CERT,
    requestCert: true,
    rejectUnauthorized: true,
    // In megabytes. The default of 10 would refuse a few large events at once.
    maxSessionMemory: 1024,
  });
  server.on('stream', (stream, headers) => answer(stream, methods.get(headers[':path'])));
  server.listen(0, '127.0.0.1', () => {
    const unpadded = certificate.raw.toString('base64').replace(/=+$/, '');
    console.log(`1|1|tcp|127.0.0.1:${server.address().port}|grpc|${unpadded}`);
  });

  // The host stops its plugins itself, after a Ctrl-C too. If it dies, standard input ends.
  process.on('SIGINT', () => {});
  process.stdin.on('end', () => process.exit(0)).resume();
};

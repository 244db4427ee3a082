const { createHmac } = require('node:crypto');
const { same } = require('./same');

module.exports = function verify(headers, rawBody, secret) {
  const payload = JSON.parse(rawBody);
  const time = headers['x-xumm-request-timestamp'];
  const mac = createHmac('sha1', secret.replace('-', '')).update(time + JSON.stringify(payload)).digest('hex');
  if (!same(headers['x-xumm-request-signature'], mac)) return null;
  if (!(Math.abs(Date.now() / 1000 - time) <= 300)) return null;
  return { key: payload.meta.payload_uuidv4 ?? JSON.stringify(payload), data: payload };
};

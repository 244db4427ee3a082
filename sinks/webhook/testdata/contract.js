const { createHmac } = require('node:crypto');
const { same } = require('./same');

module.exports = function verify(headers, rawBody, secret) {
  const event = JSON.parse(rawBody);
  const mac = createHmac('sha256', secret).update(JSON.stringify(event)).digest('hex');
  if (!same(headers['x-webhook-signature'], mac)) return null;
  return { key: `${event.webhookId} ${event.timestamp}`, data: event.data };
};

import { once } from 'node:events';
import { createServer } from 'node:https';
import { onTestFinished } from 'vitest';
import { issueCertificate, issueServerCertificate } from '../support/certificates.js';

/** A loopback HTTPS server. `asked` has the path of each request. */
export async function serveHttps(handle) {
  const root = issueCertificate({ ca: true });
  const { pem: cert, keyPem: key } = issueServerCertificate(root);
  const asked = [];
  const server = createServer({ cert, key }, (request, response) => {
    asked.push(request.url);
    handle(request, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close().closeAllConnections());
  return { url: `https://127.0.0.1:${server.address().port}`, ca: root.pem, asked };
}

// Measures links between two Controllers in this process, on loopback: node test/bench/links.js [mqtt://host:port/prefix]
import { once } from 'node:events';
import { Authority } from '../../dist/authority/authority.js';
import { Links } from '../../dist/link/links.js';
import { issueCertificate, issueServerCertificate } from '../support/certificates.js';

const MESSAGE = Buffer.alloc(64 * 1024 * 1024, 'ptf');
const ROUND_TRIPS = 1000;

const ca = issueCertificate({ ca: true });
const server = issueServerCertificate(ca);
const tls = { cert: server.pem, key: server.keyPem, ca: ca.pem };
const authority = await Authority.open({ data: null });

async function timed(work) {
  const [start, used] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(used);
  return { wall: performance.now() - start, cpu: (user + system) / 1000 };
}

for (const address of [
  ...['https', 'wss', 'coap'].map((scheme) => `${scheme}://127.0.0.1:0`),
  ...process.argv.slice(2),
]) {
  let serve = (stream) => stream.resume();
  const far = new Links(authority, { listen: [address], tls }, ({ stream }) => serve(stream));
  const near = new Links(authority, { peers: await far.listen(), tls }, () => {});
  const { stream, protocol } = await near.dial(near.peers[0]);
  const bulk = await timed(() => once(stream.end(MESSAGE), 'finish'));
  serve = (echo) => echo.pipe(echo);
  const { stream: talk } = await near.dial(near.peers[0]);
  const trips = await timed(async () => {
    for (let trip = 0; trip < ROUND_TRIPS; trip++) {
      talk.write('ping');
      await once(talk, 'data');
    }
  });
  const each = (ms) => (ms / ROUND_TRIPS).toFixed(2);
  console.log(
    `${protocol}: 64 MiB in ${bulk.wall.toFixed(0)} ms (CPU ${bulk.cpu.toFixed(0)}); a round trip in ${each(trips.wall)} ms (CPU ${each(trips.cpu)})`,
  );
  await near.close();
  await far.close();
}
await authority.close();

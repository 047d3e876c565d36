// The floor of the service's rows: a bare fastify server, which parses a JSON body and sends it back.
import Fastify from 'fastify';

const app = Fastify().post('/echo', async ({ body }) => body);
console.log(`listening on ${await app.listen({ host: '127.0.0.1', port: 0 })}`);

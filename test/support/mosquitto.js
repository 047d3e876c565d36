import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempFolder } from './index.js';

/** It is not on an ordinary user's path. */
const PROGRAM = existsSync('/usr/sbin/mosquitto') ? '/usr/sbin/mosquitto' : 'mosquitto';

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/**
 * A broker on loopback that keeps nothing, until the test ends. `tls` is `{cert, key}` as PEM, `login` is
 * `[user, password]`, and `settings` are further lines of its configuration.
 */
export async function startMosquitto({ tls, login, settings = [] } = {}) {
  const folder = tempFolder();
  const file = (name, text) => {
    writeFileSync(join(folder, name), text, { mode: 0o600 });
    return join(folder, name);
  };
  const lines = [
    `user ${userInfo().username}`,
    'set_tcp_nodelay true',
    `allow_anonymous ${!login}`,
    ...settings,
  ];
  if (tls) lines.push(`certfile ${file('cert.pem', tls.cert)}`, `keyfile ${file('key.pem', tls.key)}`);
  if (login) {
    const passwords = file('passwords', '');
    execFileSync('mosquitto_passwd', ['-b', passwords, ...login]);
    lines.push(`password_file ${passwords}`);
  }

  let port;
  let running;
  const start = () => {
    const configuration = file('mosquitto.conf', [`listener ${port} 127.0.0.1`, ...lines, ''].join('\n'));
    const child = spawn(PROGRAM, ['-c', configuration], { stdio: ['ignore', 'ignore', 'pipe'] });
    running = { child, ended: new Promise((resolve) => child.on('close', resolve)) };
    return new Promise((resolve, reject) => {
      let log = '';
      child.on('error', reject).on('close', () => reject(new Error(`mosquitto ended: ${log}`)));
      child.stderr.on('data', (text) => {
        log = (log + text).slice(-4096);
        if (/ running$/m.test(log)) resolve();
      });
    });
  };
  const stop = async () => {
    running.child.kill('SIGKILL');
    await running.ended;
  };
  onTestFinished(stop);

  // Another process can take the port between the asking and the start.
  for (let attempt = 1; ; attempt++) {
    port = await freePort();
    try {
      await start();
      break;
    } catch (error) {
      if (attempt === 3) throw error;
    }
  }
  return {
    url: `${tls ? 'mqtts' : 'mqtt'}://127.0.0.1:${port}`,
    start,
    stop,
    /** Kills it, with all that it holds, and starts it on the same port. */
    async restart() {
      await stop();
      await start();
    },
  };
}

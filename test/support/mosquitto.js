import { execFileSync, spawn } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { tempFolder } from './index.js';
import { freePort } from './ports.js';

/** It is not on an ordinary user's path. */
const PROGRAM = existsSync('/usr/sbin/mosquitto') ? '/usr/sbin/mosquitto' : 'mosquitto';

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

  const port = await freePort();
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

  await start();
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

import { faultOf } from '../http/fault.js';
import { Log, type LogLevel } from '../http/log.js';
import { EXIT } from './output.js';

/** Logs what Node would otherwise print as plain text, so that all of a service's standard error is JSON. */
export function logProcess(level: LogLevel | undefined): Log {
  const log = new Log(process.stderr, level);
  // A log that is full, or whose reader has gone, must not end the service.
  process.stderr.on('error', () => {});
  process
    .removeAllListeners('warning')
    .on('warning', ({ name, message }) =>
      log.write('warn', 'Node gave a warning', { type: name, detail: message }),
    )
    .on('uncaughtException', (error) => {
      log.write('error', 'a fault has ended the service', { error: faultOf(error) });
      process.exit(EXIT.refused);
    });
  return log;
}

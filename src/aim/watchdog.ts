// A thread in a module's process. It ends the process when the Controller has gone, however busy the module is.
import { Socket } from 'node:net';
import { killGroup } from './process-group.js';

// Nothing is ever sent on descriptor 4. It closes with the Controller's process.
new Socket({ fd: 4 })
  .on('error', () => {})
  .on('close', () => killGroup(process.pid))
  .resume();

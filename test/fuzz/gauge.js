// Loaded ahead of a capped program. As that ends, it reports what it has used on descriptor 3.
import { writeSync } from 'node:fs';
import { usageOf } from './usage.js';

process.on('exit', () => writeSync(3, JSON.stringify(usageOf('self'))));

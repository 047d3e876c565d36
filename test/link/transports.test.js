import { describe } from 'vitest';
import { transportSuite } from './transport-suite.js';

describe.each(['https', 'wss', 'coap'])('%s', transportSuite);

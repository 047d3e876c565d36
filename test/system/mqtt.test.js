import { transportSuite } from '../link/transport-suite.js';

transportSuite('mqtt');

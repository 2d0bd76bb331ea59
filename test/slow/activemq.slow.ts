import { testMqttBroker } from '../support/mqtt.js';
import { serverUrl } from '../support/receiving.js';

testMqttBroker(serverUrl('ACTIVEMQ_URL', 'activemq'));

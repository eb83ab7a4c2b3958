// SPDX-License-Identifier: GPL-2.0 OR MIT
/*
 * An I2C bus for tests. Every address on it is the same file of 256 registers, on which a real
 * backlight driver can run. The kernel's i2c-stub has only SMBus transfers, and cannot fail.
 */
#include <linux/i2c.h>
#include <linux/module.h>
#include <linux/of.h>

static char *node = "";
module_param(node, charp, 0444);
MODULE_PARM_DESC(node, "The path of the device tree node whose children are on the bus");

static int bus = 10;
module_param(bus, int, 0444);
MODULE_PARM_DESC(bus, "The bus number, which is part of many backlight devices' names");

static bool fail;
module_param(fail, bool, 0644);
MODULE_PARM_DESC(fail, "While this is set, no transfer is acknowledged");

/* The driver of the Raspberry Pi's 7-inch display looks for this ID. */
static u8 registers[256] = { [0x80] = 0xc3 };
module_param_array(registers, byte, NULL, 0444);
MODULE_PARM_DESC(registers, "What the chip holds, whatever sysfs says");

static u8 pointer;

static void serve(struct i2c_msg *message)
{
	int i;

	for (i = 0; i < message->len; i++) {
		if (message->flags & I2C_M_RD)
			message->buf[i] = registers[pointer++];
		else if (i == 0)
			pointer = message->buf[0];
		else
			registers[pointer++] = message->buf[i];
	}
}

static int transfer(struct i2c_adapter *adapter, struct i2c_msg *messages, int count)
{
	int i;

	if (fail)
		return -EREMOTEIO;
	for (i = 0; i < count; i++)
		serve(&messages[i]);
	return count;
}

static u32 functionality(struct i2c_adapter *adapter)
{
	return I2C_FUNC_I2C | I2C_FUNC_SMBUS_EMUL;
}

static const struct i2c_algorithm algorithm = {
	.master_xfer = transfer,
	.functionality = functionality,
};

static struct i2c_adapter adapter = {
	.owner = THIS_MODULE,
	.algo = &algorithm,
	.name = "registers",
};

static int __init add_bus(void)
{
	struct device_node *parent = of_find_node_by_path(node);

	if (!parent)
		return -ENOENT;
	adapter.nr = bus;
	device_set_node(&adapter.dev, of_fwnode_handle(parent));
	return i2c_add_numbered_adapter(&adapter);
}

static void __exit remove_bus(void)
{
	struct device_node *parent = adapter.dev.of_node;

	i2c_del_adapter(&adapter);
	of_node_put(parent);
}

module_init(add_bus);
module_exit(remove_bus);
MODULE_DESCRIPTION("An I2C bus with a register file, for tests");
MODULE_LICENSE("Dual MIT/GPL");

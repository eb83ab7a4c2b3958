<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<node>
  <!--
    org.ledbld1.Panel:

    One backlight, at /org/ledbld1/panel/NAME under the bus name org.ledbld1. A hyphen in NAME
    becomes an underscore. /org/ledbld1 is an ObjectManager that lists the panels.

    PropertiesChanged announces every change. During a fade it comes four times a second at most,
    and always with the final values.

    A value out of range gives org.freedesktop.DBus.Error.InvalidArgs and changes nothing. The
    daemon's own errors are NotSupported, LimitExceeded, Io and Failed, under org.ledbld1.Error.
  -->
  <interface name="org.ledbld1.Panel">
    <!-- Name: The panel's name in the configuration. -->
    <property name="Name" type="s" access="read"/>

    <!-- Chip: The part number. -->
    <property name="Chip" type="s" access="read"/>

    <!--
      Brightness: The user's level. 0 is dark, 1 the dimmest legal light. A write fades. At night,
      with night.adjustable, a write or a step moves the night's ceiling instead.
    -->
    <property name="Brightness" type="u" access="readwrite"/>

    <!--
      TargetBrightness: Brightness, or the automatic level while AutoBrightness is on. No fade or
      ceiling is in it.
    -->
    <property name="TargetBrightness" type="u" access="read"/>

    <!--
      AdjustableBrightness: The level that a step moves, and that a slider should show. It is
      TargetBrightness, or the night's level at night with night.adjustable.
    -->
    <property name="AdjustableBrightness" type="u" access="read"/>

    <!-- HeldBrightness: The level of the highest hold, or 0 if there is none. -->
    <property name="HeldBrightness" type="u" access="read"/>

    <!--
      ActualBrightness: The level driven now, after fades, ceilings and holds. With a kernel
      backlight device it is the level that the device reports, even if that differs. It is 0 while
      a fault is known to keep the backlight off.
    -->
    <property name="ActualBrightness" type="u" access="read"/>

    <!-- MaxBrightness: The highest level. -->
    <property name="MaxBrightness" type="u" access="read"/>

    <!-- FadeMs: The length of a fade for which the caller gives none. -->
    <property name="FadeMs" type="u" access="read"/>

    <!--
      Power: Off and on again keeps Brightness. Writing true counts as activity, and brings back
      the last lit level if Brightness is 0. It also ends another program's darkness.
    -->
    <property name="Power" type="b" access="readwrite"/>

    <!--
      AutoBrightness: Follow the light sensor. While it is true, a change of Brightness corrects
      the sensor's curve in the present light. Turning it off and on removes all corrections.
      NotSupported with no sensor.
    -->
    <property name="AutoBrightness" type="b" access="readwrite"/>

    <!--
      IdleDimSeconds: The time from the last input until the panel dims, up to 604800. 0 is never.
      It is idle.dim_s, rounded up, until it is written, and needs no [idle]. A write counts the
      time afresh, wakes no panel unless it is 0, and is saved until the file's key is edited.
    -->
    <property name="IdleDimSeconds" type="u" access="readwrite"/>

    <!--
      IdleOffSeconds: The same for idle.off_s, until the panel goes dark. If it is not the longer
      of the two, the panel does not dim first. night.off_s does not show here.
    -->
    <property name="IdleOffSeconds" type="u" access="readwrite"/>

    <!--
      LimitedBy: The ceiling that holds the light below TargetBrightness, or below a fade on its
      way there: power, suspend, display, fault, thermal, night or idle. A ceiling that is lifted
      is named until its fade has ended. With none, it is ambient while the light sensor asks for
      less than Brightness, and otherwise empty. It is external while another program keeps the
      kernel's device dark. During a hold, it names a ceiling that keeps the level below the hold or
      below TargetBrightness, whichever is higher.
    -->
    <property name="LimitedBy" type="s" access="read"/>

    <!--
      State: off, starting, on, recovering or faulted. By default, ledbld keeps retrying a faulted
      panel, and setting Power to true retries at once.
    -->
    <property name="State" type="s" access="read"/>

    <!--
      Faults: Any of fail1, fail2, no-output, io-error, thermal-sensor, over-temperature and
      overridden. A chip's fault stays until the chip has run for long enough to show it again, so
      turning the panel off does not hide one. overridden means that another program keeps the
      kernel backlight device above a ceiling or below a hold. It and thermal-sensor leave State as
      it is. over-temperature means that thermal.off_c keeps the backlight off: State is off, and
      LimitedBy is thermal.
    -->
    <property name="Faults" type="as" access="read"/>

    <!-- FaultMonitoring: False when the board gives no way to see a fault of the chip. -->
    <property name="FaultMonitoring" type="b" access="read"/>

    <!-- FaultCount: Faults raised since the daemon started. -->
    <property name="FaultCount" type="u" access="read"/>

    <!-- ResetCount: Resets made since the daemon started, by recovery or by Reset. -->
    <property name="ResetCount" type="u" access="read"/>

    <!-- PeriodNs: The period asked of the PWM's driver, which rounds it. 0 with no PWM. -->
    <property name="PeriodNs" type="t" access="read"/>

    <!-- DutyNs: The part of each period for which the chip's pin is asked to be high. -->
    <property name="DutyNs" type="t" access="read"/>

    <!--
      SetBrightness:
      @level: 0 to MaxBrightness.
      @fade_ms: Up to 3600000. With 0, a lit panel's hardware is written before the reply.
    -->
    <method name="SetBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>

    <!--
      StepBrightness:
      @steps: Steps of 5% from AdjustableBrightness, whatever ceiling holds. They never reach dark.
      @level: The new AdjustableBrightness.
    -->
    <method name="StepBrightness">
      <arg name="steps" type="i" direction="in"/>
      <arg name="level" type="u" direction="out"/>
    </method>

    <!--
      AdjustBrightness:
      @levels: As for StepBrightness, but counted in levels.
      @fade_ms: As for SetBrightness.
      @level: The new AdjustableBrightness.
    -->
    <method name="AdjustBrightness">
      <arg name="levels" type="i" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
      <arg name="level" type="u" direction="out"/>
    </method>

    <!--
      PreviewBrightness:
      @level: As for SetBrightness.
      @fade_ms: The same.

      Puts a level in force for a test. Brightness, the light sensor's corrections and the saved
      state stay as they are, and ceilings apply. It ends with EndPreview, when the caller leaves
      the bus, or when anyone sets or steps the level.
    -->
    <method name="PreviewBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="fade_ms" type="u" direction="in"/>
    </method>

    <!-- EndPreview: Brings back the user's level. -->
    <method name="EndPreview"/>

    <!--
      HoldBrightness:
      @level: 1 to MaxBrightness.
      @reason: For the journal and GetChanges, which anyone may read.
      @cookie: For ReleaseBrightness.

      Keeps the panel at this level or above, for example during an alarm. It takes effect at once,
      with no fade. It overrides night, idling, Sleep, Power, a level of 0, the light sensor and
      other clients, and touches reach applications. The ceilings thermal, fault, display and
      suspend still apply. No setting changes, and nothing is saved.

      The hold lasts until ReleaseBrightness, or until the caller leaves the bus. It survives a
      restart of the daemon, with the same cookie. A stop of the service ends it, and its cookie may
      then be given out again. Gives LimitExceeded when the panel has 64 holds.
    -->
    <method name="HoldBrightness">
      <arg name="level" type="u" direction="in"/>
      <arg name="reason" type="s" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>

    <!--
      ReleaseBrightness:
      @cookie: One that HoldBrightness gave to the same connection.

      Ends a hold. The panel goes at once to the level that it would have had without it. Gives
      InvalidArgs for an unknown cookie. If the call fails because the daemon is restarting, the hold
      returns with the daemon.
    -->
    <method name="ReleaseBrightness">
      <arg name="cookie" type="u" direction="in"/>
    </method>

    <!--
      GetChanges:
      @changes: The last 100 changes of the level that the panel is heading for, oldest first:
        microseconds since 1970, level, cause, and source. A fade is one change.

      The cause is start, stop, reload, request, hold, key, activity, idle, night, ambient, thermal,
      fault, display, suspend, hotplug or external. Later releases may add others. The source is the
      client's unique bus name, followed by the reason for a hold; or the name of a device; or
      empty. Control characters in it are escaped. The list is lost when the daemon restarts.
    -->
    <method name="GetChanges">
      <arg name="changes" type="a(tuss)" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QList&lt;std::tuple&lt;qulonglong,uint,QString,QString&gt;&gt;"/>
    </method>

    <!--
      Reset:

      Resets the chip now, cycles its supply if there is a line for that, and starts the recovery
      again from its quick resets. A panel that should be off stays off. Gives Io while a device is
      missing.
    -->
    <method name="Reset"/>

    <!--
      GetFaultHistory:
      @history: The last 64 faults, oldest first: microseconds since 1970, fault, detail, and the
        outcome. That is active, gave-up, recovered (by a reset or a retry), cleared (by itself) or
        interrupted (by a stop or a boot). It outlives both. When a fault that has lasted 10 s or was
        given up is over, its detail ends with its duration, its number of resets, and "gave up".
    -->
    <method name="GetFaultHistory">
      <arg name="history" type="a(tsss)" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QList&lt;std::tuple&lt;qulonglong,QString,QString,QString&gt;&gt;"/>
    </method>

    <!--
      GetLifetime:
      @counts: faults, resets and lit_seconds, over every boot. With [thermal], also
        derated_seconds, the time under a thermal ceiling, and peak_temperature_c, the highest
        reading in whole degrees, or 0 if none has been above 0.
    -->
    <method name="GetLifetime">
      <arg name="counts" type="a{st}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QMap&lt;QString,qulonglong&gt;"/>
    </method>

    <!--
      GetReadings:
      @readings: ambient_lux, temperature_c and vout_v, each as last read, and only while its sensor
        works. vout_v is measured only while the chip is running.
    -->
    <method name="GetReadings">
      <arg name="readings" type="a{sd}" direction="out"/>
      <annotation name="org.qtproject.QtDBus.QtTypeName.Out0"
        value="QMap&lt;QString,double&gt;"/>
    </method>

    <!--
      Sleep:

      Dark now, until input or activity, whatever inhibits idling. LimitedBy is idle. The input
      that wakes the panel reaches no application. It needs no [idle]. Gives NotSupported while
      another program has grabbed an input device, since no input could end the sleep.
    -->
    <method name="Sleep"/>

    <!-- ReportActivity: Wakes an idle panel, and starts its idle time afresh. -->
    <method name="ReportActivity"/>

    <!--
      Inhibit:
      @reason: For the journal.
      @cookie: For Uninhibit.

      Keeps the panel from going idle, until Uninhibit, until the caller leaves the bus, or until the
      daemon restarts. Gives LimitExceeded when the panel has 64 inhibitors.
    -->
    <method name="Inhibit">
      <arg name="reason" type="s" direction="in"/>
      <arg name="cookie" type="u" direction="out"/>
    </method>

    <!--
      Uninhibit:
      @cookie: One that Inhibit gave to the same connection.
    -->
    <method name="Uninhibit">
      <arg name="cookie" type="u" direction="in"/>
    </method>

    <!--
      FaultRaised:
      @fault: As in Faults.
      @detail: The likely causes.
    -->
    <signal name="FaultRaised">
      <arg name="fault" type="s"/>
      <arg name="detail" type="s"/>
    </signal>

    <!--
      FaultCleared:
      @fault: As in Faults.
    -->
    <signal name="FaultCleared">
      <arg name="fault" type="s"/>
    </signal>
  </interface>
</node>
